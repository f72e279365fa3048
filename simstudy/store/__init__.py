"""A study's folder on disk. docs/results-format.md describes the format."""

from simstudy.store.merge import StoredStudy, load

__all__ = ["StoredStudy", "load"]
