"""The network, its power, its files and the planners. Nothing here needs a controller."""
