"""The paper's statistics, ranked among those of the record with its time steps shuffled."""
