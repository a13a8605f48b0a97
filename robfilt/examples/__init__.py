"""The plants that the book uses, and the figures that the papers print, each with its source."""
