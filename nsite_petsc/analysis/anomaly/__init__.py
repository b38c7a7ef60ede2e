"""The paper's coherent anomaly method, which takes n for the size of a level."""
