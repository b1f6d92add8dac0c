"""The learners that a study can name, each as a `Method`."""
