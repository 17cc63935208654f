"""The System Configuration Language of IEC 61850-6: our model as an ICD, and the points of other IEDs."""
