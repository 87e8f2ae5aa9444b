"""Running a campaign: resuming its folder, handing out its chunks, and writing it out."""
