"""How far an audit can be trusted: re-estimation, uncertain calibration, breakdown and advice."""
