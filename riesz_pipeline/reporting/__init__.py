"""Results as text, tables, figures and documents."""
