"""The classical filters that the papers are measured against."""
