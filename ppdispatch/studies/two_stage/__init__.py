"""Two-stage scheduling: a day-ahead schedule, and its adjustment in real time."""
