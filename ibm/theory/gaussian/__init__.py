"""The theories in which traits stay normal: `moments`, and `lande`, which also fixes their variances."""
