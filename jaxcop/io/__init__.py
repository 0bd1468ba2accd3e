"""Reading tables and plans, the bundled data, and saved models."""
