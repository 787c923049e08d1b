"""What a study finds, and the files that keep it."""
