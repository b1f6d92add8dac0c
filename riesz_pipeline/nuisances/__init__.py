"""Cross-fitting: a nuisance and a fold in, predictions out."""
