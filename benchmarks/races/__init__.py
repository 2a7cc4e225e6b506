"""For each problem: which peers enter, and how their answers are judged."""
