-- Run once, as PostgreSQL's superuser. The system user flexmeter then logs in over the local
-- socket with no password. Workers on other machines need one: \password flexmeter
CREATE ROLE flexmeter LOGIN;
CREATE DATABASE flexmeter OWNER flexmeter ENCODING 'UTF8' TEMPLATE template0;
REVOKE CONNECT ON DATABASE flexmeter FROM PUBLIC;
-- A gateway forgets a report once it is acknowledged, so a commit has to be on disk.
ALTER DATABASE flexmeter SET synchronous_commit = on;
