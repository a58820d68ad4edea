"""From a point of the NLP to functions of time, with their error term by term."""
