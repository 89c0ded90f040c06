"""Design studies: where sensors go, bench tests of a probe, and modulators."""
