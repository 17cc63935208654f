"""The live controller in a closed loop over measured data, beside no battery and perfect foresight."""
