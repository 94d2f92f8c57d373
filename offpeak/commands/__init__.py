"""One module per command; `offpeak.cli` imports a module only when its command runs."""
