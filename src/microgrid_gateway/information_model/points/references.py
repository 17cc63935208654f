"""References of the points that the gateway itself reads or writes. ``{}`` takes a logical device."""

# Measurements
POWER = "{}/MMXU1.TotW.mag.f"
METER_POWER = "{}/MMXU{}.TotW.mag.f"
SOC = "{}/DSTO1.UseSocPct.mag.f"
AVAILABLE_CHARGE = "{}/DSTO1.AvlChaW.mag.f"
AVAILABLE_DISCHARGE = "{}/DSTO1.AvlDschW.mag.f"
BATTERY_STATE = "{}/DSTO1.DEROpSt.stVal"
IMPORTED = "Utility/MMTR1.SupWh.actVal"
EXPORTED = "Utility/MMTR1.DmdWh.actVal"
BREAKER = "Utility/XCBR1.Pos.stVal"

# Outputs
SETPOINT = "{}/DWGC1.WSpt.mxVal.f"
REVERT = "{}/DWGC1.RvrtTms.setVal"
PV_LIMIT = "{}/DWMX1.WMaxSpt.mxVal.f"
LOAD_SWITCH = "{}/CSWI1.Pos.stVal"
FLAG = "EMS/DPMC1.SchdVld.stVal"
HEARTBEAT = "EMS/DPMC1.Hb.stVal"

# Commands and settings
MANUAL_SETPOINT = "{}/DWGC1.WSpt.Oper.ctlVal.f"
MODE_COMMAND = "EMS/DPMC1.OpMod.Oper.ctlVal"
MAX_CHARGE = "{}/DSTO1.ChaWMax.setMag.f"
MAX_DISCHARGE = "{}/DSTO1.DschWMax.setMag.f"
SOFT_MINIMUM = "{}/DWGC1.SocUseMinPct.setMag.f"
SOFT_MAXIMUM = "{}/DWGC1.SocUseMaxPct.setMag.f"
CONTRACT = "Utility/DPCC1.AreaEpsWMax.setMag.f"
FEED = "EMS/DPMC1.Feed.val"

# Status
REQUESTED = "{}/DWGC1.ReqW.mag.f"
READBACK = "{}/DWGC1.RbW.mag.f"
MODE = "EMS/DPMC1.OpMod.stVal"
MANUAL_UNTIL = "EMS/DPMC1.ManEndTm.stVal"
REASON = "EMS/DPMC1.Rsn.stVal"
PLANNED_UTILITY = "EMS/DPMC1.PlnW.mag.f"
DEVIATION = "EMS/DPMC1.DevW.mag.f"
MONTH_PEAK = "EMS/DPMC1.MthPkW.mag.f"
TIME_LEFT = "EMS/DPMC1.IsldRemTms.mag.f"
PLANS_MADE = "EMS/DPMC1.PlnCnt.stVal"
CORRECTIONS_MADE = "EMS/DPMC1.CorCnt.stVal"
ISLAND = "Utility/DPCC1.EcpIsldSt.stVal"
