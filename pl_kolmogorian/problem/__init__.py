"""The equation, the observable, their validation and the result type."""
