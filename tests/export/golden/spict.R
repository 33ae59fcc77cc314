# Standardised CPUE: region all
if (!exists("inp")) inp <- list()
inp$obsI      <- list(c(1.12, 0.95, 0.94))
inp$timeI     <- list(c(2019.5, 2020.5, 2021.5))
inp$stdevfacI <- list(c(0.810811, 0.972973, 1.21622))
