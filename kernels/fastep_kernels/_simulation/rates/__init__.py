"""The spectral efficiency of linear receivers, in bits per channel use and without the pre-log."""
