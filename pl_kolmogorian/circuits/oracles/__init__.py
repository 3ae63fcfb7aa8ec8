"""The operations through which an encoding reaches the equation: tables and arithmetic."""
