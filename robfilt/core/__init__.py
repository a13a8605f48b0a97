"""Plants, filters, uncertainty, results, norms and simulation."""
