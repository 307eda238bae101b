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
INSERT INTO "authmw_events" VALUES(7,1800000000.0,'user_added',6,'lea','lea','','','','','',1);
INSERT INTO "authmw_events" VALUES(8,1800000000.0,'signed_in',2,'root','root','','','db','192.0.2.1','login',1);
INSERT INTO "authmw_events" VALUES(9,1800000000.0,'methods_changed',NULL,'','','root','root','','192.0.2.1','directory.password, method = db directory',1);
INSERT INTO "authmw_events" VALUES(10,1800000000.0,'user_added',7,'noor','noor','','','directory','','',1);
INSERT INTO "authmw_events" VALUES(11,1800000000.0,'signed_in',7,'noor','noor','','','directory','192.0.2.1','login',1);
INSERT INTO "authmw_events" VALUES(12,1800000000.0,'signed_in',4,'Zoë','zoë','','','db','192.0.2.1','login',1);
INSERT INTO "authmw_events" VALUES(13,1800000000.0,'signed_in',3,'mira','mira','','','db','192.0.2.1','login',1);
INSERT INTO "authmw_events" VALUES(14,1800000030.0,'session_ended',3,'mira','mira','mira','mira','db','192.0.2.1','factor_added',1);
INSERT INTO "authmw_events" VALUES(15,1800000030.0,'factor_added',3,'mira','mira','mira','mira','','192.0.2.1','totp',1);
INSERT INTO "authmw_events" VALUES(16,1800000030.0,'signed_in',3,'mira','mira','mira','mira','db','192.0.2.1','login totp',1);
INSERT INTO "authmw_events" VALUES(17,1800000030.0,'factor_added',3,'mira','mira','mira','mira','','192.0.2.1','passkey',1);
INSERT INTO "authmw_events" VALUES(18,1800000030.0,'token_added',3,'mira','mira','mira','mira','','192.0.2.1','1: backup',1);
INSERT INTO "authmw_events" VALUES(19,1800000030.0,'signed_in',3,'mira','mira','','','passkey','192.0.2.1','login passkey',1);
INSERT INTO "authmw_events" VALUES(20,1800000030.0,'factor_asked',3,'mira','mira','','','db','192.0.2.1','',1);
INSERT INTO "authmw_events" VALUES(21,1800000060.0,'signed_in',3,'mira','mira','','','db','192.0.2.1','login totp',1);
INSERT INTO "authmw_events" VALUES(22,1800000060.0,'reset_sent',4,'Zoë','zoë','','','','192.0.2.1','',1);
INSERT INTO "authmw_events" VALUES(23,1800000060.0,'factor_asked',3,'mira','mira','','','db','192.0.2.1','',1);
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
INSERT INTO "authmw_factors" VALUES(1,3,'totp','','5d9e50b9605d7753c8346f4c5718a6b269df30a1b829b74e42423b28c4b2dd10','uSZ_88vygAAAAABrSdIeyHYb359eO3_RDs-r_aIipwI4RG5G0vM8D9yHhAcYxs12E4jToBU7HblzI0MKZVkaJJcBuVhM7de_Cia9HD2rRP_ApzZ6JYG9Tg2pktxhqIwJLBKFg0gDtLQXHdViPzkOnTXsHJZisop-cs15bn8tIw==',NULL,60000002,1800000030.0,1800000060.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(2,3,'recovery_code','','f286a43a9d2f7a94a2536603c444d972037a8adbbd2dfb14a302bf39ed971f3a',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(3,3,'recovery_code','','0a8f90ca7b3890cf878c472249ca5508a05c204d5cde41ddd0b583786965f80e',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(4,3,'recovery_code','','37305bdffb5cbc268bc7e5ea6ff6a15fcd9bbb9e315dc57076f09e096517d7e2',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(5,3,'recovery_code','','28fdb981960d0ed7e17572c10f435be4bd4e19f6438e62ec3b552b756a71069c',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(6,3,'recovery_code','','2ba7ca8ef936c65bd9ccad71b46824fd07e8571cc7db5a6e12eea89d1d67f6b1',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(7,3,'recovery_code','','a6289273b103b62ad1600931a807f3fb3ac1cc39451c9396fe5136af6ec604c2',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(8,3,'recovery_code','','b4e1baa9b3656fca6f054395786dcbf16ff551ee3d141ca835bf01d1fa31211c',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(9,3,'recovery_code','','1a824ba0ef478fcfabe38dcf14925e2e5426b889761f011d7695d381a80eba00',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(10,3,'recovery_code','','bb64d4dd1bf6efb999e5df80b12e5bf48eb2909258d71112c3a2badea5c6640a',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(11,3,'recovery_code','','ef98caadc03e502b368f33fe0b4949e36aaa3bff82912abb969000ce5fc8d638',NULL,NULL,0,1800000030.0,0.0,0,NULL);
INSERT INTO "authmw_factors" VALUES(12,3,'passkey','Phone','0113eb6418a32a194de71dda524f8ef8d9df8eb059d4e5caa292a9e23955870d',NULL,'{"id": "AxmZWCw7s3Ckat8RRP-mD7libf1sqoMbQ9XWxp0NSJo", "key": "pQECAyYgASFYIN8o06k2NOCRLX6xaMRdOJbl24ts65sP33sgzsKFXDIrIlgg9zvS74IOgfXLjGDcVHmZ60FyqzKh5pHoZL8oT0dl88A", "handle": "HWVkd4f1U58eAkz4kTnmdWV9DjA9KMKp8vDn98bhbO0", "transports": ["usb"]}',2,1800000030.0,1800000030.0,1,NULL);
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
INSERT INTO "authmw_keys" VALUES(1,4,'82e02a68c9457c434aff2c9d36e52df80ad08c274070f77ae6db7290d55f54bc','db',NULL,1800000000.0,1800000000.0,1802592000.0,'192.0.2.1','',1,1,'');
INSERT INTO "authmw_keys" VALUES(2,3,'68926c54c684df9e2af8d58f64a866b842f40051147a0b888d9e7a0c071c63bc','db',NULL,1800000060.0,1800000060.0,1802592060.0,'192.0.2.1','',1,1,'totp');
CREATE TABLE authmw_memberships (
	user_id INTEGER NOT NULL, 
	group_name VARCHAR(255) NOT NULL, 
	source VARCHAR(64) NOT NULL, 
	PRIMARY KEY (user_id, group_name, source), 
	FOREIGN KEY(user_id) REFERENCES authmw_users (user_id) ON DELETE CASCADE, 
	FOREIGN KEY(group_name) REFERENCES authmw_groups (name) ON DELETE CASCADE
);
INSERT INTO "authmw_memberships" VALUES(3,'staff','');
INSERT INTO "authmw_memberships" VALUES(7,'ops','directory');
CREATE TABLE authmw_saved_settings (
	id INTEGER NOT NULL, 
	version INTEGER NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_saved_settings" VALUES(1,1,'{"directory.password.sealed": "gAAAAABrSdIAiSD58gU-ImewyA28bhY14MpYezblHkeXChbKPhjywPiN340RWIs9gbOhEjrgLUWe_ycjXAkx10edh6QYpAuVPtFjRA8SYf0RB0FD7cl-rDKgyycL1dF0xxkb1-0odQ6a1HvjmS9_qt305q_iShs0ug==", "method": "db directory"}');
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
INSERT INTO "authmw_sessions" VALUES(1,2,'34f706ba60765414e772bf876d192a2658cae0d8da5d6f26e806e2cf9e5da8e0','db',NULL,1800000000.0,1800000000.0,1800003600.0,'192.0.2.1','','login',NULL,0,1,'');
INSERT INTO "authmw_sessions" VALUES(2,7,'b7140c29c5659d26fce310dd49a29695cce54e7e175ffc70af3e2f3916b41922','directory','[1]',1800000000.0,1800000000.0,1800003600.0,'192.0.2.1','','login',NULL,0,1,'');
INSERT INTO "authmw_sessions" VALUES(3,4,'4ccf79fb735aacaf95eeb54af2c910620479a1c1a2a3da7d8fd85bc7be103d1d','db',NULL,1800000000.0,1800000000.0,1800003600.0,'192.0.2.1','','login',1,1,1,'');
INSERT INTO "authmw_sessions" VALUES(5,3,'3d6aee5b632ea48421d36b8b71fe72c2ac521924bd0d47a7bc3a81012c37bf7a','db',NULL,1800000000.0,1800000030.0,1800003630.0,'192.0.2.1','','login',NULL,0,1,'totp');
INSERT INTO "authmw_sessions" VALUES(6,3,'d7c2b9d405f4ed946588e381a64972a41a1a7b53308e46e893bd18ec8a6b781f','passkey',NULL,1800000030.0,1800000030.0,1800003630.0,'192.0.2.1','','login',NULL,0,1,'passkey');
INSERT INTO "authmw_sessions" VALUES(7,3,'1d37bf6b5420a0f6b9c53058ca768c6cb3d474230721bfebda8021dd2a6f1ecf','db',NULL,1800000060.0,1800000060.0,1800003660.0,'192.0.2.1','','login',2,1,1,'totp');
CREATE TABLE authmw_throttle (
	bucket VARCHAR(64) NOT NULL, 
	subject VARCHAR(64) NOT NULL, 
	failures INTEGER NOT NULL, 
	pending INTEGER NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (bucket)
);
INSERT INTO "authmw_throttle" VALUES('0610d5ec5a9790176651f71a2a107be0e76df3952a3e21fa4be43fc82fae402c','cfca31f82cd66be28c1e1c381a5088f30542d1cb416964b819cd6563f07325d1',1,0,1800003660.0);
INSERT INTO "authmw_throttle" VALUES('f8452f707c380bbdb3b34d90f5c6ac5662df300c092d88e7a41bd857c4d96365','a74eba46fa695443124b065f537669581784a16152746c6c2bd360d10483a498',3,0,1800000960.0);
INSERT INTO "authmw_throttle" VALUES('663943e7075cf42a8d374366764d2eefb981e9f468e0f86d6ebf35c4f98925d1','e5276f156346d62bba7dc30f9b10904af4f35071836017324d4f09e275ac005b',1,0,1800003660.0);
INSERT INTO "authmw_throttle" VALUES('f3e4c0dbe96fa5f9b5d0b27155d9c1f30fe207b57fb3eccf09631d95e44e94d7','8b9cfc5f458aaec12c00c81b1306ddce4208b41e2aa94f0d756514a65949ec10',1,0,1800003660.0);
INSERT INTO "authmw_throttle" VALUES('b50dcd7c351a0fd18ed2861c5e7f78d6be3095ff2be3d1e59c9bafbc752eb1d2','577853a161567bd2f67470e7f4dcc37a49d40edf44589c11453f43f3cbbe91ea',1,0,1800003660.0);
INSERT INTO "authmw_throttle" VALUES('2af7b7b5beeb2ff9118fd38a925fc2af79e8da5684b07a248f27157eb8c1f2a9','54c4d6a10ffd6dd4ca95ec4f1c9a89fcadc125709ea01171ffa6fd4ff15c16c3',1,0,1800003660.0);
INSERT INTO "authmw_throttle" VALUES('d2c1b9e9b69b855ca801637db078c258a1bb8ab4b7325015f31e7d793ab398d1','eda2df1a9de48d0e94572b1c27bfffaf8d11002fcafa5568dd476a1227a2cbce',1,0,1800003660.0);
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
INSERT INTO "authmw_tickets" VALUES('905a65a7531c7563ec8ac71e0b9b1be20739341931943901104d7b84aebf9332','challenge',NULL,0,'{}',0,1800001830.0);
INSERT INTO "authmw_tickets" VALUES('a6dae889211519a0f2af4aae884709f3685eb0ded4d2887b28b198a7d718a21a','challenge',NULL,0,'{}',0,1800001830.0);
INSERT INTO "authmw_tickets" VALUES('dd1d7853909e7464ae03bd974530f6ca6ca98f7a41f23d03c846507368baf0bf','password',4,0,'{"address": "zoe@example.test"}',0,1800003660.0);
INSERT INTO "authmw_tickets" VALUES('9fdb2ed49f2c17a88778def487f50bb69ca535881243d371087231c7ab07949b','registration',NULL,0,'{"address": "new@example.test"}',0,1800086460.0);
INSERT INTO "authmw_tickets" VALUES('2fffe277ad8d8245fff0ad58422b8103e39d73c3eda512d2b8d3244413455ac6','address',3,1,'{"address": "moved@example.test"}',0,1800003660.0);
INSERT INTO "authmw_tickets" VALUES('1a9fc2fd12c03aad36521f54f1ff77b1827531bfed5e99dbc49f0346deb47906','second_step',3,1,'{"method": "db", "origin": "login", "data": null, "remember": false, "known_as": "mira"}',0,1800000660.0);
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
INSERT INTO "authmw_tokens" VALUES(1,3,'8a1330c5a10084f29294bc263d2b37614dcc2996dedfba1b0f9f6783f91342e7','token',NULL,1800000030.0,0.0,1802592030.0,'','','passkey','backup');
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
INSERT INTO "authmw_users" VALUES(2,'root','root','',3,1,2,'$argon2id$v=19$m=19456,t=2,p=1$GEMIQQhB6L03prRW6t17Lw$NO/Gxxvpz4e5bx7CAE0ZmUI5QtYz/DuVtEi0D4Xp9Ro','db',NULL,NULL,0,0,1800000000.0);
INSERT INTO "authmw_users" VALUES(3,'mira','mira','mira@example.test',0,1,2,'$argon2id$v=19$m=19456,t=2,p=1$idFaq9Xa+1/Lufc+59x7bw$Ufq18Sqx9c/czm/ytzrTdZ8aP71LcUoeaTDLRJRCNuU','db',NULL,NULL,0,1,1800000000.0);
INSERT INTO "authmw_users" VALUES(4,'Zoë','zoë','zoe@example.test',0,1,2,'$argon2id$v=19$m=19456,t=2,p=1$MkaIcS7lPIfwPud8by1F6A$8ElHwRfbipM5pQDoSKhuDEGxiwk7TQJx5g4B91Bu1QQ','db',NULL,NULL,0,0,1800000000.0);
INSERT INTO "authmw_users" VALUES(5,'gone','gone','',0,0,2,'$argon2id$v=19$m=19456,t=2,p=1$onSulXJurRUCYIzxfk/JuQ$H+a6f3gQxC12X9T6oHOpCZqOrbCqyI0bG76TkVJQZk4','db',NULL,NULL,0,1,1800000000.0);
INSERT INTO "authmw_users" VALUES(6,'lea','lea','',0,1,2,'$argon2id$v=19$m=19456,t=2,p=1$kZJyrpVSqrVWKkVorfU+5w$dkLO2dYTKgvg18ndmPo6nBeUJLrZZZE+P+fWwp/pzkw','db',NULL,NULL,0,0,1800000000.0);
INSERT INTO "authmw_users" VALUES(7,'noor','noor','',0,1,2,NULL,'directory','7','8026e19ae6a258cfddf905ba52e98a920dd633565cd9d4e676cb0b3c5ef3c9c8',0,0,1800000000.0);
CREATE TABLE authmw_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT authmw_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "authmw_version" VALUES('0002');
CREATE INDEX ix_authmw_memberships_group_name ON authmw_memberships (group_name);
CREATE INDEX ix_authmw_keys_user_id ON authmw_keys (user_id);
CREATE INDEX ix_authmw_keys_expires_at ON authmw_keys (expires_at);
CREATE INDEX ix_authmw_sessions_user_id ON authmw_sessions (user_id);
CREATE INDEX ix_authmw_sessions_expires_at ON authmw_sessions (expires_at);
CREATE INDEX ix_authmw_sessions_key_id ON authmw_sessions (key_id);
CREATE INDEX ix_authmw_throttle_expires_at ON authmw_throttle (expires_at);
CREATE INDEX ix_authmw_throttle_subject ON authmw_throttle (subject);
CREATE INDEX ix_authmw_events_kind ON authmw_events (kind, time);
CREATE INDEX ix_authmw_events_time ON authmw_events (time);
CREATE INDEX ix_authmw_events_method ON authmw_events (method, time);
CREATE INDEX ix_authmw_events_address ON authmw_events (address, time);
CREATE INDEX ix_authmw_events_actor_key ON authmw_events (actor_key, time);
CREATE INDEX ix_authmw_events_name_key ON authmw_events (name_key, time);
CREATE INDEX ix_authmw_events_user_id ON authmw_events (user_id, kind, time);
CREATE INDEX ix_authmw_tokens_user_id ON authmw_tokens (user_id);
CREATE INDEX ix_authmw_tokens_expires_at ON authmw_tokens (expires_at);
CREATE INDEX ix_authmw_factors_user_id ON authmw_factors (user_id);
CREATE INDEX ix_authmw_tickets_user_id ON authmw_tickets (user_id);
CREATE INDEX ix_authmw_tickets_expires_at ON authmw_tickets (expires_at);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('authmw_users',7);
INSERT INTO "sqlite_sequence" VALUES('authmw_events',23);
INSERT INTO "sqlite_sequence" VALUES('authmw_sessions',7);
INSERT INTO "sqlite_sequence" VALUES('authmw_keys',2);
INSERT INTO "sqlite_sequence" VALUES('authmw_factors',12);
INSERT INTO "sqlite_sequence" VALUES('authmw_tokens',1);
COMMIT;
