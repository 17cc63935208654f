"""What is this site? The site file, the tariff and the IEC 61850 point table. Private."""
