"""The result classes, and the data behind them. Each class says what it saves, prints and draws."""
