"""The methods, and ``solve`` and ``build``, which apply one to a problem."""
