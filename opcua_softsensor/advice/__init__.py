"""Looking ahead: the forecast, the time to a target and the time of the next sample. No clock, file or socket."""
