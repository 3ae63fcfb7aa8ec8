"""Any normal-ordered generator on the slots, in any frame. Its matrix is never made.

``families`` holds the terms of one shape, ``generators`` an equation's terms in a frame, ``ends``
the two states, ``bounds`` the proven shift and the level weights, ``weighted`` the time steps, and
``evolution`` the gates.
"""
