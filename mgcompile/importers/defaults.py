"""What an import assumes where neither the source nor the user says. Outages: failures a year, hours."""

LOEP = 0.01
VOLTAGE = 0.95, 1.05
LINE_OUTAGES = 0.065, 5.0  # for each km
TRANSFORMER_OUTAGES = 0.015, 10.0
DER_OUTAGES = 4.0, 12.0
GRID_OUTAGES = 1.0, 4.0
DER_PRICE, GRID_PRICE = 0.15, 0.08
DER_KVAR_PER_KW = 0.75
POWER_FACTOR = 0.8  # at which a generator is rated
STORAGE_HOURS, ROUND_TRIP = 2.0, 0.9
SOLAR_PEAK, WIND_PEAK = 0.6, 0.6  # at noon; a day's means are 0.19 and 0.3 of the unit's size
