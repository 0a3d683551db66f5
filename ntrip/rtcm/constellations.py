"""Which messages belong to which constellation: its observations, ephemerides and biases."""

MESSAGES_OF = {
    "GPS": frozenset({*range(1001, 1005), *range(1071, 1078), 1019}),
    "GLONASS": frozenset({*range(1009, 1013), *range(1081, 1088), 1020, 1230}),
    "Galileo": frozenset({*range(1091, 1098), 1045, 1046}),
    "SBAS": frozenset({*range(1101, 1108), 1043}),
    "QZSS": frozenset({*range(1111, 1118), 1044}),
    "BeiDou": frozenset({*range(1121, 1128), 1042}),
    "NavIC": frozenset({*range(1131, 1138), 1041}),
}
