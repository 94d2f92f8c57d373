"""When to sleep and when to wake: pure logic, shared by the controller and by `offpeak replay`.

Nothing here reads a clock. Every `now` is Unix time, in seconds.
"""
