"""The evaluation of Ghazisaeedi and Huang, Section VI, done again."""
