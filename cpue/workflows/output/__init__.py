"""Every command's output goes through here, so that no file of a user's is lost."""

from cpue.workflows.output.folder import ResultFolder

__all__ = ["ResultFolder"]
