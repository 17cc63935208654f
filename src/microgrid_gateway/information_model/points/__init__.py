"""The site as IEC 61850 points. The address space, SCL, tag list, history and HMI derive from them."""
