"""An index as the input of an assessment program, each on the error scale that it expects."""

from cpue.indices.export.files import FORMATS, Export, check_format, looks_exported, program_files
from cpue.indices.export.series import IndexSeries, load_index, series_from_table
from cpue.indices.export.settings import ExportSettings

__all__ = [
    "FORMATS",
    "Export",
    "ExportSettings",
    "IndexSeries",
    "check_format",
    "load_index",
    "looks_exported",
    "program_files",
    "series_from_table",
]
