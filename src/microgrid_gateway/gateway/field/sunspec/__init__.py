"""SunSpec: devices that describe their own Modbus registers."""
