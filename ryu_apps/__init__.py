"""The controller. `offpeak_controller` is the app that a manager loads."""
