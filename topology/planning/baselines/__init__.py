"""The two earlier methods that Ghazisaeedi and Huang compare with, as their Section II has them.

Both keep each virtual network on the cables that it has by day. Neither knows of stress.
"""
