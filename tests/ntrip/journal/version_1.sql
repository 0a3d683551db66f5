-- A journal of schema version 1, with simulated sessions. Never change it: it must always open.
PRAGMA application_id = 1162888010;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE positions (
    session TEXT, at REAL, lat_deg REAL, lon_deg REAL, height_m REAL, fix INTEGER);
INSERT INTO "positions" VALUES('one',1616115600.0,46.9,7.5,950.25,4);
CREATE TABLE served (
    session TEXT, at REAL, source TEXT, station_id INTEGER,
    station_x_m REAL, station_y_m REAL, station_z_m REAL, shift_x_m REAL, shift_y_m REAL, shift_z_m REAL,
    frame TEXT, epoch REAL, height_epoch REAL, heights TEXT, height_method TEXT, models TEXT);
INSERT INTO "served" VALUES('one',1616108400.0,'ZIMM',7,4331297.3461,567555.6333,4633133.7174,-0.0101,0.0012,-0.011,'CHTRS95',1993.0,1993.0,'LN02','messages','swiss 1 sha256:abababababababababababababababababababababababababababababababab');
INSERT INTO "served" VALUES('one',1616110200.0,'ZIMM',7,4331297.3461,567555.6333,4633133.7174,-0.0101,0.0012,-0.022,'CHTRS95',1993.0,1993.0,'LN02','messages','swiss 1 sha256:abababababababababababababababababababababababababababababababab');
INSERT INTO "served" VALUES('one',1616115600.0,'ZIMM',7,4331297.3461,567555.6333,4633133.7174,-0.0101,0.0012,-0.033,'CHTRS95',1993.0,1993.0,'LN02','messages','swiss 1 sha256:abababababababababababababababababababababababababababababababab');
CREATE TABLE sessions (
    session TEXT PRIMARY KEY, user TEXT, mountpoint TEXT, address TEXT, agent TEXT, node TEXT,
    began REAL, seen REAL, ended REAL, bytes_sent INTEGER, reason TEXT);
INSERT INTO "sessions" VALUES('one','anna','LV95_LN02','192.0.2.1','NTRIP rover','node-1',1616108400.0,1616119200.0,1616119200.0,3000001,'the rover left');
INSERT INTO "sessions" VALUES('two',NULL,'PLAIN','2001:db8::1','NTRIP rover','node-1',1616140800.0,1616144400.0,NULL,500,NULL);
CREATE INDEX sessions_by_user ON sessions (user, seen);
CREATE INDEX sessions_by_time ON sessions (seen);
CREATE INDEX served_by_session ON served (session, at);
CREATE INDEX served_with_station ON served (at) WHERE station_x_m IS NOT NULL;
CREATE INDEX positions_by_session ON positions (session, at);
CREATE INDEX positions_by_time ON positions (at);
COMMIT;
