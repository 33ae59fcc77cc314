  # Keep the indices that are there. Sourcing this file again does not add a second copy.
  as_list <- function(x) if (is.list(x)) x else if (length(x)) list(x) else list()
  for (name in c("obsI", "timeI", "stdevfacI")) inp[[name]] <- as_list(inp[[name]])
  if (length(inp$timeI) != length(inp$obsI)) stop("Give each index in inp$obsI its inp$timeI.")
  if (!length(inp$stdevfacI)) inp$stdevfacI <- lapply(inp$obsI, function(x) rep(1, length(x)))
  n <- Position(function(x) identical(x, obsI), inp$obsI, nomatch = length(inp$obsI) + 1)
  inp$obsI[[n]] <- obsI
  inp$timeI[[n]] <- timeI
  inp$stdevfacI[[n]] <- stdevfacI
  for (name in intersect(c("mapq", "mapsdi"), names(inp))) {
    if (length(inp[[name]]) < n) inp[[name]][n] <- max(inp[[name]]) + 1
  }
  # The SD is stdevfacI * sdi, and inp$phases fixes the sdi of every index or of none.
  is_fixed <- isTRUE(inp$phases$logsdi < 0)
  if (length(inp$obsI) == 1 && fix_sdi) {
    inp$ini <- modifyList(as.list(inp$ini), list(logsdi = log(sdi)))
    inp$phases <- modifyList(as.list(inp$phases), list(logsdi = -1))
  } else if (n > 1 && is_fixed && length(inp$ini$logsdi)) {
    inp$ini$logsdi <- replace(rep_len(inp$ini$logsdi, length(inp$obsI)), n, log(sdi))
    if (!fix_sdi) warning("inp fixes sdi, so index ", n, " has only its sampling error, ", sdi)
  } else if (fix_sdi) {
    warning("inp has other indices, so the sdi of index ", n, " was not fixed at ", sdi)
  }
  inp
