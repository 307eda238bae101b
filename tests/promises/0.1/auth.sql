BEGIN TRANSACTION;
CREATE TABLE authmw_event_days (
	day INTEGER NOT NULL, 
	successes BIGINT NOT NULL, 
	failures BIGINT NOT NULL, 
	PRIMARY KEY (day)
);
INSERT INTO "authmw_event_days" VALUES(20833,7,0);
CREATE TABLE authmw_events (
	event_id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	time DOUBLE NOT NULL, 
	kind VARCHAR(32) NOT NULL, 
	user_id INTEGER, 
	username VARCHAR(255) NOT NULL, 
	name_key VARCHAR(255) NOT NULL, 
	actor VARCHAR(255) NOT NULL, 
	actor_key VARCHAR(255) NOT NULL, 
	method VARCHAR(64) NOT NULL, 
	address VARCHAR(64) NOT NULL, 
	detail VARCHAR(1000) NOT NULL, 
	occurrences INTEGER NOT NULL
);
INSERT INTO "authmw_events" VALUES(1,1800000000.0,'user_added',2,'root','root','','','','','admin',1);
INSERT INTO "authmw_events" VALUES(2,1800000000.0,'user_added',3,'mira','mira','','','','','',1);
INSERT INTO "authmw_events" VALUES(3,1800000000.0,'groups_changed',3,'mira','mira','','','','','joined staff',1);
INSERT INTO "authmw_events" VALUES(4,1800000000.0,'user_added',4,'Zoë','zoë','','','','','',1);
INSERT INTO "authmw_events" VALUES(5,1800000000.0,'user_added',5,'gone','gone','','','','','',1);
INSERT INTO "authmw_events" VALUES(6,1800000000.0,'user_deactivated',5,'gone','gone','','','','','',1);
INSERT INTO "authmw_events" VALUES(7,1800000000.0,'signed_in',2,'root','root','','','db','192.0.2.1','login',1);
INSERT INTO "authmw_events" VALUES(8,1800000000.0,'methods_changed',NULL,'','','root','root','','192.0.2.1','directory.password, method = db directory',1);
INSERT INTO "authmw_events" VALUES(9,1800000000.0,'user_added',6,'noor','noor','','','directory','','',1);
INSERT INTO "authmw_events" VALUES(10,1800000000.0,'signed_in',6,'noor','noor','','','directory','192.0.2.1','login',1);
INSERT INTO "authmw_events" VALUES(11,1800000000.0,'signed_in',4,'Zoë','zoë','','','db','192.0.2.1','login',1);
INSERT INTO "authmw_events" VALUES(12,1800000000.0,'signed_in',3,'mira','mira','','','db','192.0.2.1','login',1);
INSERT INTO "authmw_events" VALUES(13,1800000030.0,'session_ended',3,'mira','mira','mira','mira','db','192.0.2.1','factor_added',1);
INSERT INTO "authmw_events" VALUES(14,1800000030.0,'factor_added',3,'mira','mira','mira','mira','','192.0.2.1','totp',1);
INSERT INTO "authmw_events" VALUES(15,1800000030.0,'signed_in',3,'mira','mira','mira','mira','db','192.0.2.1','login totp',1);
INSERT INTO "authmw_events" VALUES(16,1800000030.0,'factor_added',3,'mira','mira','mira','mira','','192.0.2.1','passkey',1);
INSERT INTO "authmw_events" VALUES(17,1800000030.0,'token_added',3,'mira','mira','mira','mira','','192.0.2.1','1: backup',1);
INSERT INTO "authmw_events" VALUES(18,1800000030.0,'signed_in',3,'mira','mira','','','passkey','192.0.2.1','login passkey',1);
INSERT INTO "authmw_events" VALUES(19,1800000030.0,'factor_asked',3,'mira','mira','','','db','192.0.2.1','',1);
INSERT INTO "authmw_events" VALUES(20,1800000060.0,'signed_in',3,'mira','mira','','','db','192.0.2.1','login totp',1);
INSERT INTO "authmw_events" VALUES(21,1800000060.0,'reset_sent',4,'Zoë','zoë','','','','192.0.2.1','',1);
INSERT INTO "authmw_events" VALUES(22,1800000060.0,'factor_asked',3,'mira','mira','','','db','192.0.2.1','',1);
CREATE TABLE authmw_factors (
	factor_id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	user_id INTEGER NOT NULL, 
	kind VARCHAR(16) NOT NULL, 
	name VARCHAR(255) NOT NULL, 
	lookup VARCHAR(64) NOT NULL, 
	sealed VARCHAR(1000), 
	data TEXT, 
	counter BIGINT NOT NULL, 
	created_at DOUBLE NOT NULL, 
	last_used_at DOUBLE NOT NULL, 
	alone BOOLEAN NOT NULL, 
	session_data TEXT, 
	FOREIGN KEY(user_id) REFERENCES authmw_users (user_id) ON DELETE CASCADE, 
	UNIQUE (lookup)
);
INSERT INTO "authmw_factors" VALUES(1,3,'totp','','4bbaacc238f71b09f2f7fe8e214c61f48e94b2cd3c27ef6ca0491bf9d4bd3bc2','0miDN6gpgAAAAABrSdIejl_UHrGCGW9s89UR3WcuGGsxLXmFRMAUp1QxtBMyRpie-JySWhzKU8sy3b8_0SNDc4T7p9fQ_AZ4HVrDrJOTJuAgn29ISTZlUUhet-XIj1Zw_ZMBZ3LlcagI24-U_zYrpmXGPdXVY2_EwnL_vb24Lw==',NULL,60000002,1800000030.0,1800000060.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(2,3,'recovery_code','','16c9612a3e8ca590067c1afe90d28024d60279e90ba6782358225bb1e508d92e',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(3,3,'recovery_code','','04078e03b300f6f49bbef2827be49bd7b53241ddd4fccdd7f91c9194ec4d9c70',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(4,3,'recovery_code','','6a52240b239a204b73eea68cee2da0ed5c80645ff1813d346149717ad51c3abc',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(5,3,'recovery_code','','ad7f721769383fbf9c49fe46924fae30d121f5bdaa03c7b73a15e134a632e57f',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(6,3,'recovery_code','','671038d36609114cd27db1ff34860f1f050406219a3817c27f5c9e98a650d77e',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(7,3,'recovery_code','','901cbe426340994fbf4948a80c2f2ea107ce5c098e81d9a5b34d4797d5899add',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(8,3,'recovery_code','','cd48670a51161077f0fe26accb26a599a2a35c1ed1a0b69dba42e42ddbd6bb8d',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(9,3,'recovery_code','','6796448cf4969bb337710dcd41db7eab8c43f08845733d92f917740c934d5cb4',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(10,3,'recovery_code','','87fceabad1a1a26bd03ae12d4e2cdb79655c3122ba390188ba16034e8cce7514',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(11,3,'recovery_code','','89f2d67c79e69e70b990ebdf1939416c5290cfcc88b4aa39d1344ea30e266518',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(12,3,'passkey','Phone','87fdeb383cdd0d169c46dff2ca69fd6e70cce5a10c1e134f06570a8e66757b44',NULL,'{"id": "wG-s-yZrTirxc0k2RDNm9ONQXMcbXkkP6crro3huEjw", "key": "pQECAyYgASFYINiYZbc32B2OD3QpC7OFtr3p2Cg3F9sJWe6di5xXLYoFIlggQxLXttT2ync69SsAZ8mrd0PrjsP60O7eBGHRIzmLjQ4", "handle": "GkUdL8tR81AZYAKDvGqOgYIK_sBLNa1yAaGQFmJYYOg", "transports": ["usb"]}',2,1800000030.0,1800000030.0,1,NULL);
CREATE TABLE authmw_groups (
	name VARCHAR(255) NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "authmw_groups" VALUES('staff');
INSERT INTO "authmw_groups" VALUES('ops');
CREATE TABLE authmw_keys (
	key_id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	user_id INTEGER NOT NULL, 
	token_hash VARCHAR(64) NOT NULL, 
	method VARCHAR(64) NOT NULL, 
	data TEXT, 
	created_at DOUBLE NOT NULL, 
	last_seen_at DOUBLE NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	address VARCHAR(64) NOT NULL, 
	user_agent VARCHAR(255) NOT NULL, 
	counter INTEGER NOT NULL, 
	counter_seen BOOLEAN NOT NULL, factor VARCHAR(16) DEFAULT '' NOT NULL, 
	FOREIGN KEY(user_id) REFERENCES authmw_users (user_id) ON DELETE CASCADE, 
	UNIQUE (token_hash)
);
INSERT INTO "authmw_keys" VALUES(1,4,'f010e6d15ecb40fd7d937287420c0cf036e83755e716e160929f7178a5f0e025','db',NULL,1800000000.0,1800000000.0,1802592000.0,'192.0.2.1','',1,1,'');
INSERT INTO "authmw_keys" VALUES(2,3,'4056acfb46c38146064e24faafc299a853c182bc19d1c873d0066a7e7ecbd2a5','db',NULL,1800000060.0,1800000060.0,1802592060.0,'192.0.2.1','',1,1,'totp');
CREATE TABLE authmw_memberships (
	user_id INTEGER NOT NULL, 
	group_name VARCHAR(255) NOT NULL, 
	source VARCHAR(64) NOT NULL, 
	PRIMARY KEY (user_id, group_name, source), 
	FOREIGN KEY(user_id) REFERENCES authmw_users (user_id) ON DELETE CASCADE, 
	FOREIGN KEY(group_name) REFERENCES authmw_groups (name) ON DELETE CASCADE
);
INSERT INTO "authmw_memberships" VALUES(3,'staff','');
INSERT INTO "authmw_memberships" VALUES(6,'ops','directory');
CREATE TABLE authmw_saved_settings (
	id INTEGER NOT NULL, 
	version INTEGER NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_saved_settings" VALUES(1,1,'{"directory.password.sealed": "gAAAAABrSdIAl14weozIP3SAUNcVciQMcn1oY5AO9nlJ18k1_PPHpYcAkEcTyF853C7Xe-ywKQA42qFfvr-2IvXwWGidt-tNjUkQxlL8hzn8ZE_30YFbcU36zZWMF0ZgRe35qo4ZSLBegtXfU_KE0OAkOt2UZVMXrQ==", "method": "db directory"}');
CREATE TABLE authmw_sessions (
	session_id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	user_id INTEGER NOT NULL, 
	token_hash VARCHAR(64) NOT NULL, 
	method VARCHAR(64) NOT NULL, 
	data TEXT, 
	created_at DOUBLE NOT NULL, 
	last_seen_at DOUBLE NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	address VARCHAR(64) NOT NULL, 
	user_agent VARCHAR(255) NOT NULL, 
	origin VARCHAR(16) NOT NULL, 
	key_id INTEGER, 
	key_counter INTEGER NOT NULL, 
	cookie_returned BOOLEAN NOT NULL, factor VARCHAR(16) DEFAULT '' NOT NULL, 
	FOREIGN KEY(user_id) REFERENCES authmw_users (user_id) ON DELETE CASCADE, 
	UNIQUE (token_hash), 
	FOREIGN KEY(key_id) REFERENCES authmw_keys (key_id) ON DELETE CASCADE
);
INSERT INTO "authmw_sessions" VALUES(1,2,'3ea323f1a0ca195981c470ae317afb67a9dc5948ebb5ca84030b99f9b393afcb','db',NULL,1800000000.0,1800000000.0,1800003600.0,'192.0.2.1','','login',NULL,0,1,'');
INSERT INTO "authmw_sessions" VALUES(2,6,'3f88b5e661322c016a6075846efc401f59e0042a0ac0779208040508a0d5e786','directory','[1]',1800000000.0,1800000000.0,1800003600.0,'192.0.2.1','','login',NULL,0,1,'');
INSERT INTO "authmw_sessions" VALUES(3,4,'23c8a82f492c130566722714ddb78a5a7456933eb8a831d8d83ca20fc2cd8cdb','db',NULL,1800000000.0,1800000000.0,1800003600.0,'192.0.2.1','','login',1,1,1,'');
INSERT INTO "authmw_sessions" VALUES(5,3,'9aee039ba2de30f29962b3d6cc3040744d5905f50a6dd6b5f2b0fbab84bde831','db',NULL,1800000000.0,1800000030.0,1800003630.0,'192.0.2.1','','login',NULL,0,1,'totp');
INSERT INTO "authmw_sessions" VALUES(6,3,'880ca45db3521d2ed4d1ef8f27cccd531623f7e51a3e8cb5c09317e43cfb484f','passkey',NULL,1800000030.0,1800000030.0,1800003630.0,'192.0.2.1','','login',NULL,0,1,'passkey');
INSERT INTO "authmw_sessions" VALUES(7,3,'074557257de47a6826092e609667967f4e91755b9e834d298be585706b3a2337','db',NULL,1800000060.0,1800000060.0,1800003660.0,'192.0.2.1','','login',2,1,1,'totp');
CREATE TABLE authmw_throttle (
	bucket VARCHAR(64) NOT NULL, 
	subject VARCHAR(64) NOT NULL, 
	failures INTEGER NOT NULL, 
	pending INTEGER NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (bucket)
);
INSERT INTO "authmw_throttle" VALUES('0610d5ec5a9790176651f71a2a107be0e76df3952a3e21fa4be43fc82fae402c','cfca31f82cd66be28c1e1c381a5088f30542d1cb416964b819cd6563f07325d1',1,0,1800003660.0);
INSERT INTO "authmw_throttle" VALUES('f8452f707c380bbdb3b34d90f5c6ac5662df300c092d88e7a41bd857c4d96365','a74eba46fa695443124b065f537669581784a16152746c6c2bd360d10483a498',1,0,1800000960.0);
INSERT INTO "authmw_throttle" VALUES('663943e7075cf42a8d374366764d2eefb981e9f468e0f86d6ebf35c4f98925d1','e5276f156346d62bba7dc30f9b10904af4f35071836017324d4f09e275ac005b',1,0,1800003660.0);
CREATE TABLE authmw_tickets (
	token_hash VARCHAR(64) NOT NULL, 
	purpose VARCHAR(16) NOT NULL, 
	user_id INTEGER, 
	credentials_version INTEGER NOT NULL, 
	data TEXT NOT NULL, 
	attempts INTEGER NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (token_hash), 
	FOREIGN KEY(user_id) REFERENCES authmw_users (user_id) ON DELETE CASCADE
);
INSERT INTO "authmw_tickets" VALUES('d2460bc9c0d20f05197328cc5fc2ec2a84373a8549200706ff7ec69e63de456a','challenge',NULL,0,'{}',0,1800001830.0);
INSERT INTO "authmw_tickets" VALUES('484c967ac8552dc9640a9a9be2738a5822135912d19c671e8190d06d9f417b2b','challenge',NULL,0,'{}',0,1800001830.0);
INSERT INTO "authmw_tickets" VALUES('8852cdf152e0b5ecb543f641352fbe09094033e7a6ec825772c0fd12a0164af7','password',4,0,'{"address": "zoe@example.test"}',0,1800003660.0);
INSERT INTO "authmw_tickets" VALUES('3ab8bba7beeb535edfb392dd7605cb72cf246e8f2597f772abdfd2d9962ac996','second_step',3,1,'{"method": "db", "origin": "login", "data": null, "remember": false, "known_as": "mira"}',0,1800000660.0);
CREATE TABLE authmw_tokens (
	token_id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	user_id INTEGER NOT NULL, 
	token_hash VARCHAR(64) NOT NULL, 
	method VARCHAR(64) NOT NULL, 
	data TEXT, 
	created_at DOUBLE NOT NULL, 
	last_seen_at DOUBLE NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	address VARCHAR(64) NOT NULL, 
	user_agent VARCHAR(255) NOT NULL, 
	factor VARCHAR(16) DEFAULT '' NOT NULL, 
	name VARCHAR(255) NOT NULL, 
	FOREIGN KEY(user_id) REFERENCES authmw_users (user_id) ON DELETE CASCADE, 
	UNIQUE (token_hash)
);
INSERT INTO "authmw_tokens" VALUES(1,3,'bd946bd6ed2df39d0a2c83dfe39eca8989fad66bf1eb5c8d5a5cbc7c30cd5fbb','token',NULL,1800000030.0,0.0,1802592030.0,'','','passkey','backup');
CREATE TABLE authmw_users (
	user_id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	username VARCHAR(255) NOT NULL, 
	name_key VARCHAR(255) NOT NULL, 
	user_email VARCHAR(255) NOT NULL, 
	user_type SMALLINT NOT NULL, 
	active BOOLEAN NOT NULL, 
	group_id INTEGER NOT NULL, 
	password_hash TEXT, 
	method VARCHAR(64) NOT NULL, 
	external_id TEXT, 
	identity_key VARCHAR(64), 
	self_registered BOOLEAN NOT NULL, 
	credentials_version INTEGER NOT NULL, 
	created_at DOUBLE NOT NULL, 
	UNIQUE (name_key), 
	UNIQUE (identity_key)
);
INSERT INTO "authmw_users" VALUES(2,'root','root','',3,1,2,'$argon2id$v=19$m=19456,t=2,p=1$U2qttRbCuJdSao1RivHe+w$5bjE3DKjDeeOhtDvB4UqBQaNzlYmB75i8163YwXUrrg','db',NULL,NULL,0,0,1800000000.0);
INSERT INTO "authmw_users" VALUES(3,'mira','mira','mira@example.test',0,1,2,'$argon2id$v=19$m=19456,t=2,p=1$dy4FgDBmDMHY2xtjjNGasw$EP3IpD7V7ans25l/sLdlQ4kzIOgoqQHMPd9WYzPHY/k','db',NULL,NULL,0,1,1800000000.0);
INSERT INTO "authmw_users" VALUES(4,'Zoë','zoë','zoe@example.test',0,1,2,'$argon2id$v=19$m=19456,t=2,p=1$u/dea00JgZAyBiDkXKvV+g$OhPIcKz/3DwEt04OdM5pTSfhnlyUijIIt8S/BvJwzAY','db',NULL,NULL,0,0,1800000000.0);
INSERT INTO "authmw_users" VALUES(5,'gone','gone','',0,0,2,'$argon2id$v=19$m=19456,t=2,p=1$Xev9v9daC0FoTUkJobR2zg$q08MWvyEfegvGOI+NjytVwfC/rrJnUDk3iewMHMVHB8','db',NULL,NULL,0,1,1800000000.0);
INSERT INTO "authmw_users" VALUES(6,'noor','noor','',0,1,2,NULL,'directory','7','8026e19ae6a258cfddf905ba52e98a920dd633565cd9d4e676cb0b3c5ef3c9c8',0,0,1800000000.0);
CREATE TABLE authmw_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT authmw_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "authmw_version" VALUES('0002');
CREATE INDEX ix_authmw_memberships_group_name ON authmw_memberships (group_name);
CREATE INDEX ix_authmw_keys_expires_at ON authmw_keys (expires_at);
CREATE INDEX ix_authmw_keys_user_id ON authmw_keys (user_id);
CREATE INDEX ix_authmw_sessions_user_id ON authmw_sessions (user_id);
CREATE INDEX ix_authmw_sessions_expires_at ON authmw_sessions (expires_at);
CREATE INDEX ix_authmw_sessions_key_id ON authmw_sessions (key_id);
CREATE INDEX ix_authmw_throttle_subject ON authmw_throttle (subject);
CREATE INDEX ix_authmw_throttle_expires_at ON authmw_throttle (expires_at);
CREATE INDEX ix_authmw_events_name_key ON authmw_events (name_key, time);
CREATE INDEX ix_authmw_events_user_id ON authmw_events (user_id, kind, time);
CREATE INDEX ix_authmw_events_time ON authmw_events (time);
CREATE INDEX ix_authmw_events_kind ON authmw_events (kind, time);
CREATE INDEX ix_authmw_events_method ON authmw_events (method, time);
CREATE INDEX ix_authmw_events_address ON authmw_events (address, time);
CREATE INDEX ix_authmw_events_actor_key ON authmw_events (actor_key, time);
CREATE INDEX ix_authmw_tokens_user_id ON authmw_tokens (user_id);
CREATE INDEX ix_authmw_tokens_expires_at ON authmw_tokens (expires_at);
CREATE INDEX ix_authmw_factors_user_id ON authmw_factors (user_id);
CREATE INDEX ix_authmw_tickets_user_id ON authmw_tickets (user_id);
CREATE INDEX ix_authmw_tickets_expires_at ON authmw_tickets (expires_at);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('authmw_users',6);
INSERT INTO "sqlite_sequence" VALUES('authmw_events',22);
INSERT INTO "sqlite_sequence" VALUES('authmw_sessions',7);
INSERT INTO "sqlite_sequence" VALUES('authmw_keys',2);
INSERT INTO "sqlite_sequence" VALUES('authmw_factors',12);
INSERT INTO "sqlite_sequence" VALUES('authmw_tokens',1);
COMMIT;
