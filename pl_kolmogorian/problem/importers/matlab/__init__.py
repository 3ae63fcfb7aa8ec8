"""The files that MATLAB and Octave save."""
