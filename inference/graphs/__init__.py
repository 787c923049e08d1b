"""Reading, changing and evaluating the graph of any model."""
