CREATE TABLE runs (
    id          TEXT PRIMARY KEY,
    record      TEXT NOT NULL,
    ticket      TEXT    GENERATED ALWAYS AS (record ->> 'ticket') STORED,
    named_after TEXT    GENERATED ALWAYS AS (record ->> 'namedAfter') STORED,
    worktree    TEXT    GENERATED ALWAYS AS (record ->> 'worktree') STORED,
    moved_at    INTEGER GENERATED ALWAYS AS (record ->> 'movedAt') STORED,
    is_open     INTEGER GENERATED ALWAYS AS (record ->> 'state' <> 'cleaned') STORED
) STRICT;
CREATE UNIQUE INDEX one_run_for_a_worktree ON runs (worktree) WHERE is_open;
CREATE INDEX open_runs ON runs (is_open);
CREATE INDEX runs_by_move ON runs (moved_at);
CREATE INDEX runs_by_ticket ON runs (ticket);
CREATE INDEX runs_by_name ON runs (named_after);
CREATE TABLE events (
    id     INTEGER PRIMARY KEY AUTOINCREMENT,
    run    TEXT NOT NULL,
    ticket TEXT NOT NULL,
    at     TEXT NOT NULL,
    kind   TEXT NOT NULL,
    detail TEXT NOT NULL
) STRICT;
CREATE INDEX events_by_run ON events (run);
CREATE INDEX cleanups ON events (at) WHERE kind = 'cleaned';
CREATE TABLE setbacks (
    ticket_key TEXT PRIMARY KEY,
    failures   INTEGER NOT NULL,
    failed_at  TEXT NOT NULL,
    reason     TEXT NOT NULL
) STRICT;
CREATE TABLE models (
    name       TEXT PRIMARY KEY,
    healthy_at TEXT NOT NULL
) STRICT;
CREATE TABLE allowed_hosts (
    host TEXT NOT NULL,
    run  TEXT NOT NULL,
    PRIMARY KEY (host, run)
) STRICT;
INSERT INTO runs VALUES ('hrd-2-9bc0bd8d', '{"id":"hrd-2-9bc0bd8d","key":"00000000-0000-4000-8000-000000000002","ticket":"HRD-2","namedAfter":"HRD-2","source":"linear","title":"Ticket 2","repository":"acme/api","clone":"/world/home/dev/acme/api","remote":"origin","worktree":"/world/home/dev/acme/api-hrd-2","branch":"dev-hrd-2","branchOrigin":"made","isBorrowed":false,"base":{"branch":"main","commit":"22fbaa0795a87298512b58a558adc4ad002bf2ae"},"model":"claude","runner":"bwrap","container":null,"sdxSandbox":null,"terminal":"tmux","window":{"id":"23155.1797706041.@1","server":"/world/tmux-0/default"},"state":"interrupted","step":"ready","launches":1,"resumes":0,"launchedAt":"2026-12-19T18:47:22.724277201Z","ending":{"interrupted":{"reason":"wrong direction"}},"lastOutput":null,"activity":null,"conversation":null,"relievedAt":null,"ports":[],"isFocused":false,"services":{},"claims":[],"delivery":{"verified":null,"approved":null,"pushed":[],"theirs":null,"isRefused":false,"pull":null,"isLanded":false,"attached":null,"followed":null,"comment":"**crew** with claude, on `dev-hrd-2`: The agent was interrupted.","seen":[],"pending":[],"rounds":0,"isAnswering":false,"needsPerson":null},"foundIn":"Todo","owed":null,"movedAt":6,"kept":null,"createdAt":"2026-12-19T18:47:21.320355642Z"}');
INSERT INTO runs VALUES ('hrd-3-f986f02a', '{"id":"hrd-3-f986f02a","key":"00000000-0000-4000-8000-000000000003","ticket":"HRD-3","namedAfter":"HRD-3","source":"linear","title":"Ticket 3","repository":"acme/api","clone":"/world/home/dev/acme/api","remote":"origin","worktree":"/world/home/dev/acme/api-hrd-3","branch":"dev-hrd-3","branchOrigin":"made","isBorrowed":false,"base":{"branch":"main","commit":"22fbaa0795a87298512b58a558adc4ad002bf2ae"},"model":"claude","runner":"bwrap","container":null,"sdxSandbox":null,"terminal":"tmux","window":{"id":"23155.1797706041.@2","server":"/world/tmux-0/default"},"state":"exited","step":"ready","launches":1,"resumes":0,"launchedAt":"2026-12-19T18:47:25.396990919Z","ending":{"exited":{"status":0}},"lastOutput":null,"activity":null,"conversation":null,"relievedAt":null,"ports":[],"isFocused":false,"services":{},"claims":[],"delivery":{"verified":null,"approved":null,"pushed":[],"theirs":null,"isRefused":true,"pull":null,"isLanded":false,"attached":null,"followed":null,"comment":"**crew** with claude, on `dev-hrd-3`: The agent has stopped.","seen":[],"pending":[],"rounds":0,"isAnswering":false,"needsPerson":null},"foundIn":"Todo","owed":null,"movedAt":16,"kept":null,"createdAt":"2026-12-19T18:47:24.548602626Z"}');
INSERT INTO runs VALUES ('hrd-4-6c77fff1', '{"id":"hrd-4-6c77fff1","key":"00000000-0000-4000-8000-000000000004","ticket":"HRD-4","namedAfter":"HRD-4","source":"linear","title":"Ticket 4","repository":"acme/api","clone":"/world/home/dev/acme/api","remote":"origin","worktree":"/world/home/dev/acme/api-hrd-4","branch":"dev-hrd-4","branchOrigin":"made","isBorrowed":false,"base":{"branch":"main","commit":"22fbaa0795a87298512b58a558adc4ad002bf2ae"},"model":"claude","runner":"bwrap","container":null,"sdxSandbox":null,"terminal":"tmux","window":{"id":"23155.1797706041.@3","server":"/world/tmux-0/default"},"state":"failed-launch","step":"ready","launches":1,"resumes":0,"launchedAt":"2026-12-19T18:47:29.829367106Z","ending":{"failed-launch":{"why":"the agent exited with status 2 at its start: no such flag"}},"lastOutput":"no such flag","activity":null,"conversation":null,"relievedAt":null,"ports":[],"isFocused":false,"services":{},"claims":[],"delivery":{"verified":null,"approved":null,"pushed":[],"theirs":null,"isRefused":false,"pull":null,"isLanded":false,"attached":null,"followed":null,"comment":"**crew** with claude, on `dev-hrd-4`: The agent failed to start.","seen":[],"pending":[],"rounds":0,"isAnswering":false,"needsPerson":null},"foundIn":"Todo","owed":null,"movedAt":27,"kept":null,"createdAt":"2026-12-19T18:47:28.587532060Z"}');
INSERT INTO runs VALUES ('hrd-5-41a14c86', '{"id":"hrd-5-41a14c86","key":"00000000-0000-4000-8000-000000000005","ticket":"HRD-5","namedAfter":"HRD-5","source":"linear","title":"Ticket 5","repository":"acme/api","clone":"/world/home/dev/acme/api","remote":"origin","worktree":"/world/home/dev/acme/api-hrd-5","branch":"dev-hrd-5","branchOrigin":"made","isBorrowed":false,"base":{"branch":"main","commit":"22fbaa0795a87298512b58a558adc4ad002bf2ae"},"model":"claude","runner":"bwrap","container":null,"sdxSandbox":null,"terminal":"tmux","window":{"id":"23155.1797706041.@4","server":"/world/tmux-0/default"},"state":"cleaned","step":"removing","launches":1,"resumes":0,"launchedAt":"2026-12-19T18:47:33.690452689Z","ending":{"interrupted":{"reason":"stopped for cleanup"}},"lastOutput":null,"activity":null,"conversation":null,"relievedAt":null,"ports":[],"isFocused":false,"services":{},"claims":[],"delivery":{"verified":null,"approved":null,"pushed":[],"theirs":null,"isRefused":false,"pull":null,"isLanded":false,"attached":null,"followed":null,"comment":"**crew** with claude, on `dev-hrd-5`: The agent is working.","seen":[],"pending":[],"rounds":0,"isAnswering":false,"needsPerson":null},"foundIn":"Todo","owed":null,"movedAt":37,"kept":null,"createdAt":"2026-12-19T18:47:32.776795448Z"}');
INSERT INTO runs VALUES ('hrd-6-bf4d9bf1', '{"id":"hrd-6-bf4d9bf1","key":"00000000-0000-4000-8000-000000000006","ticket":"HRD-6","namedAfter":"HRD-6","source":"linear","title":"Ticket 6","repository":"acme/api","clone":"/world/home/dev/acme/api","remote":"origin","worktree":"/world/home/dev/acme/api-hrd-6","branch":"dev-hrd-6","branchOrigin":"made","isBorrowed":false,"base":{"branch":"main","commit":"22fbaa0795a87298512b58a558adc4ad002bf2ae"},"model":"claude","runner":"sdx","container":null,"sdxSandbox":"groundcrew-claude","terminal":"tmux","window":{"id":"23155.1797706041.@5","server":"/world/tmux-0/default"},"state":"running","step":"ready","launches":1,"resumes":0,"launchedAt":"2026-12-19T18:47:38.222459445Z","ending":null,"lastOutput":null,"activity":{"kind":"working","detail":"","since":"2026-12-19T18:47:38.522651130Z","resetsAt":null},"conversation":null,"relievedAt":null,"ports":[],"isFocused":false,"services":{},"claims":[],"delivery":{"verified":null,"approved":null,"pushed":[],"theirs":null,"isRefused":false,"pull":null,"isLanded":false,"attached":null,"followed":null,"comment":"**crew** with claude, on `dev-hrd-6`: The agent is working.","seen":[],"pending":[],"rounds":0,"isAnswering":false,"needsPerson":null},"foundIn":"Todo","owed":null,"movedAt":48,"kept":null,"createdAt":"2026-12-19T18:47:37.236286694Z"}');
INSERT INTO runs VALUES ('hrd-7-bf28235d', '{"id":"hrd-7-bf28235d","key":"00000000-0000-4000-8000-000000000007","ticket":"HRD-7","namedAfter":"HRD-7","source":"linear","title":"Ticket 7","repository":"acme/api","clone":"/world/home/dev/acme/api","remote":"origin","worktree":"/world/home/dev/acme/api-hrd-7","branch":"dev-hrd-7","branchOrigin":"made","isBorrowed":false,"base":{"branch":"main","commit":"22fbaa0795a87298512b58a558adc4ad002bf2ae"},"model":"claude","runner":"safehouse","container":null,"sdxSandbox":null,"terminal":"tmux","window":{"id":"23155.1797706041.@6","server":"/world/tmux-0/default"},"state":"running","step":"ready","launches":1,"resumes":0,"launchedAt":"2026-12-19T18:47:41.192756125Z","ending":null,"lastOutput":null,"activity":{"kind":"working","detail":"","since":"2026-12-19T18:47:41.587743356Z","resetsAt":null},"conversation":null,"relievedAt":null,"ports":[],"isFocused":false,"services":{},"claims":[],"delivery":{"verified":null,"approved":null,"pushed":[],"theirs":null,"isRefused":false,"pull":null,"isLanded":false,"attached":null,"followed":null,"comment":"**crew** with claude, on `dev-hrd-7`: The agent is working.","seen":[],"pending":[],"rounds":0,"isAnswering":false,"needsPerson":null},"foundIn":"Todo","owed":null,"movedAt":56,"kept":null,"createdAt":"2026-12-19T18:47:39.024615527Z"}');
INSERT INTO runs VALUES ('hrd-1-47bc7640', '{"id":"hrd-1-47bc7640","key":"00000000-0000-4000-8000-000000000001","ticket":"HRD-1","namedAfter":"HRD-1","source":"linear","title":"Ticket 1","repository":"acme/api","clone":"/world/home/dev/acme/api","remote":"origin","worktree":"/world/home/dev/acme/api-hrd-1","branch":"dev-hrd-1","branchOrigin":"made","isBorrowed":false,"base":{"branch":"main","commit":"56de9a58b9cce1e614a930690a54fbcef275271e"},"model":"claude","runner":"bwrap","container":null,"sdxSandbox":null,"terminal":"tmux","window":{"id":"23155.1797706041.@7","server":"/world/tmux-0/default"},"state":"running","step":"ready","launches":1,"resumes":0,"launchedAt":"2026-12-19T18:47:45.183958457Z","ending":null,"lastOutput":null,"activity":{"kind":"working","detail":"","since":"2026-12-19T18:47:51.629871601Z","resetsAt":null},"conversation":"0123456789abcdef","relievedAt":null,"ports":[{"name":"web","number":24391,"canonical":19437},{"name":"cache","number":23397,"canonical":null}],"isFocused":true,"services":{"cache":{"health":"ready","detail":"","lastOutput":""},"idle":{"health":"ready","detail":"","lastOutput":""},"web":{"health":"ready","detail":"","lastOutput":""}},"claims":["work.txt"],"delivery":{"verified":"ef94a98c1323bbbffdfbf75d681c15ed754eddfd","approved":null,"pushed":["ef94a98c1323bbbffdfbf75d681c15ed754eddfd"],"theirs":null,"isRefused":false,"pull":{"number":1,"url":"http://github.localhost/acme/api/pull/1","state":"open","head":"ef94a98c1323bbbffdfbf75d681c15ed754eddfd","mergedAt":null,"checks":[{"name":"tests","state":"failing","url":"http://github.localhost/acme/api/actions/runs/1/job/2"}],"hasConflict":false},"isLanded":false,"attached":"http://github.localhost/acme/api/pull/1","followed":"open","comment":"**crew** with claude, on `dev-hrd-1`: The agent is working on feedback.\nPull request: http://github.localhost/acme/api/pull/1","seen":["23b272c0-beb8-4d88-acc9-70714cdcb540","check ef94a98c1323bbbffdfbf75d681c15ed754eddfd tests","reviews-0"],"pending":[],"rounds":1,"isAnswering":true,"needsPerson":null},"foundIn":"Todo","owed":null,"movedAt":65,"kept":null,"createdAt":"2026-12-19T18:47:43.564957786Z"}');
INSERT INTO runs VALUES ('local-1-57d50554', '{"id":"local-1-57d50554","key":"/world/home/.local/share/groundcrew/tickets/LOCAL-1","ticket":"LOCAL-1","namedAfter":"LOCAL-1","source":"local","title":"Later","repository":"acme/api","clone":"/world/home/dev/acme/api","remote":"origin","worktree":"/world/home/dev/acme/api-local-1","branch":"dev-local-1","branchOrigin":"reused","isBorrowed":false,"base":null,"model":"claude","runner":"bwrap","container":null,"sdxSandbox":null,"terminal":"tmux","window":null,"state":"provisioning","step":"claimed","launches":0,"resumes":0,"launchedAt":null,"ending":null,"lastOutput":null,"activity":null,"conversation":null,"relievedAt":null,"ports":[],"isFocused":false,"services":{},"claims":[],"delivery":{"verified":null,"approved":null,"pushed":[],"theirs":null,"isRefused":false,"pull":null,"isLanded":false,"attached":null,"followed":null,"comment":null,"seen":[],"pending":[],"rounds":0,"isAnswering":false,"needsPerson":null},"foundIn":null,"owed":null,"movedAt":0,"kept":null,"createdAt":"2026-12-19T18:47:57.781483731Z"}');
INSERT INTO events VALUES (1, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:21.320465617+00:00', 'claimed', 'acme/api with claude');
INSERT INTO events VALUES (2, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:21.499537255+00:00', 'step', 'checking out 22fbaa0795a87298512b58a558adc4ad002bf2ae');
INSERT INTO events VALUES (3, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:21.745095072+00:00', 'step', 'checked out');
INSERT INTO events VALUES (4, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:22.693165123+00:00', 'step', 'opened the window 23155.1797706041.@1');
INSERT INTO events VALUES (5, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:22.724290226+00:00', 'launched', 'claude');
INSERT INTO events VALUES (6, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:22.759927197+00:00', 'status-moved', 'In Progress');
INSERT INTO events VALUES (7, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:22.770936776+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (8, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:24.160801195+00:00', 'published', '301c48261d2f019382615fbdc7bdb2c4d705b5ad');
INSERT INTO events VALUES (9, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:24.172239488+00:00', 'interrupted', 'wrong direction');
INSERT INTO events VALUES (10, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:24.548828380+00:00', 'claimed', 'acme/api with claude');
INSERT INTO events VALUES (11, 'hrd-2-9bc0bd8d', 'HRD-2', '2026-12-19T18:47:24.596113019+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (12, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:24.942075696+00:00', 'step', 'checking out 22fbaa0795a87298512b58a558adc4ad002bf2ae');
INSERT INTO events VALUES (13, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:25.132874933+00:00', 'step', 'checked out');
INSERT INTO events VALUES (14, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:25.380518992+00:00', 'step', 'opened the window 23155.1797706041.@2');
INSERT INTO events VALUES (15, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:25.397003117+00:00', 'launched', 'claude');
INSERT INTO events VALUES (16, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:25.451663533+00:00', 'status-moved', 'In Progress');
INSERT INTO events VALUES (17, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:25.456277406+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (18, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:25.905369738+00:00', 'working', 'working');
INSERT INTO events VALUES (19, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:27.186389199+00:00', 'refused', 'there are no commits to deliver');
INSERT INTO events VALUES (20, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:27.251859337+00:00', 'exited', 'the agent exited');
INSERT INTO events VALUES (21, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:28.588101300+00:00', 'claimed', 'acme/api with claude');
INSERT INTO events VALUES (22, 'hrd-3-f986f02a', 'HRD-3', '2026-12-19T18:47:28.634094920+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (23, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:28.776417297+00:00', 'step', 'checking out 22fbaa0795a87298512b58a558adc4ad002bf2ae');
INSERT INTO events VALUES (24, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:29.144741146+00:00', 'step', 'checked out');
INSERT INTO events VALUES (25, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:29.816630419+00:00', 'step', 'opened the window 23155.1797706041.@3');
INSERT INTO events VALUES (26, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:29.829378423+00:00', 'launched', 'claude');
INSERT INTO events VALUES (27, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:29.847222460+00:00', 'status-moved', 'In Progress');
INSERT INTO events VALUES (28, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:29.854484577+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (29, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:31.664894519+00:00', 'failed-launch', 'the agent exited with status 2 at its start: no such flag');
INSERT INTO events VALUES (30, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:32.777263633+00:00', 'claimed', 'acme/api with claude');
INSERT INTO events VALUES (31, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:32.825780589+00:00', 'status-moved', 'Todo');
INSERT INTO events VALUES (32, 'hrd-4-6c77fff1', 'HRD-4', '2026-12-19T18:47:32.849573307+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (33, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:33.120238203+00:00', 'step', 'checking out 22fbaa0795a87298512b58a558adc4ad002bf2ae');
INSERT INTO events VALUES (34, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:33.357501479+00:00', 'step', 'checked out');
INSERT INTO events VALUES (35, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:33.658815620+00:00', 'step', 'opened the window 23155.1797706041.@4');
INSERT INTO events VALUES (36, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:33.690465873+00:00', 'launched', 'claude');
INSERT INTO events VALUES (37, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:33.715720639+00:00', 'status-moved', 'In Progress');
INSERT INTO events VALUES (38, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:33.724650296+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (39, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:34.299633738+00:00', 'working', 'working');
INSERT INTO events VALUES (40, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:35.625070128+00:00', 'interrupted', 'stopped for cleanup');
INSERT INTO events VALUES (41, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:36.644210723+00:00', 'step', 'removing the worktree, whose branch was at 22fbaa0795a87298512b58a558adc4ad002bf2ae');
INSERT INTO events VALUES (42, 'hrd-5-41a14c86', 'HRD-5', '2026-12-19T18:47:36.836502234+00:00', 'cleaned', '/world/home/dev/acme/api-hrd-5');
INSERT INTO events VALUES (43, 'hrd-6-bf4d9bf1', 'HRD-6', '2026-12-19T18:47:37.236417173+00:00', 'claimed', 'acme/api with claude');
INSERT INTO events VALUES (44, 'hrd-6-bf4d9bf1', 'HRD-6', '2026-12-19T18:47:37.751373358+00:00', 'step', 'checking out 22fbaa0795a87298512b58a558adc4ad002bf2ae');
INSERT INTO events VALUES (45, 'hrd-6-bf4d9bf1', 'HRD-6', '2026-12-19T18:47:37.898531938+00:00', 'step', 'checked out');
INSERT INTO events VALUES (46, 'hrd-6-bf4d9bf1', 'HRD-6', '2026-12-19T18:47:38.186347870+00:00', 'step', 'opened the window 23155.1797706041.@5');
INSERT INTO events VALUES (47, 'hrd-6-bf4d9bf1', 'HRD-6', '2026-12-19T18:47:38.222472555+00:00', 'launched', 'claude');
INSERT INTO events VALUES (48, 'hrd-6-bf4d9bf1', 'HRD-6', '2026-12-19T18:47:38.295837397+00:00', 'status-moved', 'In Progress');
INSERT INTO events VALUES (49, 'hrd-6-bf4d9bf1', 'HRD-6', '2026-12-19T18:47:38.319601120+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (50, 'hrd-6-bf4d9bf1', 'HRD-6', '2026-12-19T18:47:38.523971083+00:00', 'working', 'working');
INSERT INTO events VALUES (51, 'hrd-7-bf28235d', 'HRD-7', '2026-12-19T18:47:39.027567758+00:00', 'claimed', 'acme/api with claude');
INSERT INTO events VALUES (52, 'hrd-7-bf28235d', 'HRD-7', '2026-12-19T18:47:39.355664898+00:00', 'step', 'checking out 22fbaa0795a87298512b58a558adc4ad002bf2ae');
INSERT INTO events VALUES (53, 'hrd-7-bf28235d', 'HRD-7', '2026-12-19T18:47:39.766091576+00:00', 'step', 'checked out');
INSERT INTO events VALUES (54, 'hrd-7-bf28235d', 'HRD-7', '2026-12-19T18:47:39.795422587+00:00', 'step', 'opened the window 23155.1797706041.@6');
INSERT INTO events VALUES (55, 'hrd-7-bf28235d', 'HRD-7', '2026-12-19T18:47:41.192769887+00:00', 'launched', 'claude');
INSERT INTO events VALUES (56, 'hrd-7-bf28235d', 'HRD-7', '2026-12-19T18:47:41.264546029+00:00', 'status-moved', 'In Progress');
INSERT INTO events VALUES (57, 'hrd-7-bf28235d', 'HRD-7', '2026-12-19T18:47:41.283208412+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (58, 'hrd-7-bf28235d', 'HRD-7', '2026-12-19T18:47:41.588990237+00:00', 'working', 'working');
INSERT INTO events VALUES (59, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:43.565100618+00:00', 'claimed', 'acme/api with claude');
INSERT INTO events VALUES (60, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:44.258702219+00:00', 'step', 'checking out 56de9a58b9cce1e614a930690a54fbcef275271e');
INSERT INTO events VALUES (61, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:44.395229023+00:00', 'step', 'checked out');
INSERT INTO events VALUES (62, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:44.528865500+00:00', 'step', 'ports: web 24391, cache 23397');
INSERT INTO events VALUES (63, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:45.105463832+00:00', 'step', 'opened the window 23155.1797706041.@7');
INSERT INTO events VALUES (64, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:45.183972662+00:00', 'launched', 'claude');
INSERT INTO events VALUES (65, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:45.560199041+00:00', 'status-moved', 'In Progress');
INSERT INTO events VALUES (66, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:45.579878498+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (67, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:45.655786083+00:00', 'service', 'cache: starting');
INSERT INTO events VALUES (68, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:45.848150703+00:00', 'service', 'cache: ready');
INSERT INTO events VALUES (69, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:45.942236095+00:00', 'service', 'web: starting');
INSERT INTO events VALUES (70, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:45.948311104+00:00', 'service', 'idle: starting');
INSERT INTO events VALUES (71, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:46.123343221+00:00', 'service', 'idle: ready');
INSERT INTO events VALUES (72, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:48.162438873+00:00', 'service', 'web: ready');
INSERT INTO events VALUES (73, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:48.300777069+00:00', 'working', 'working');
INSERT INTO events VALUES (74, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:48.774464692+00:00', 'step', 'claims: work.txt');
INSERT INTO events VALUES (75, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:48.872101381+00:00', 'commented', 'Begun');
INSERT INTO events VALUES (76, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:50.027679572+00:00', 'published', 'ef94a98c1323bbbffdfbf75d681c15ed754eddfd');
INSERT INTO events VALUES (77, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:51.630429768+00:00', 'working', 'working');
INSERT INTO events VALUES (78, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:51.981936330+00:00', 'step', 'verified ef94a98c1323bbbffdfbf75d681c15ed754eddfd');
INSERT INTO events VALUES (79, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:51.991131622+00:00', 'step', 'pushing ef94a98c1323bbbffdfbf75d681c15ed754eddfd');
INSERT INTO events VALUES (80, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:52.418956577+00:00', 'finished', 'http://github.localhost/acme/api/pull/1');
INSERT INTO events VALUES (81, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:52.426197917+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (82, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:52.433354672+00:00', 'status-moved', 'In Review');
INSERT INTO events VALUES (83, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:52.438721339+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (84, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:52.817628025+00:00', 'step', 'focused');
INSERT INTO events VALUES (85, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:53.317514235+00:00', 'pull', '#1 is open, with 2 items pending');
INSERT INTO events VALUES (86, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:53.725223496+00:00', 'feedback', 'round 1: 2 items');
INSERT INTO events VALUES (87, 'hrd-1-47bc7640', 'HRD-1', '2026-12-19T18:47:53.735224842+00:00', 'step', 'the ticket is up to date');
INSERT INTO events VALUES (88, 'hrd-9-9b5c2516', 'HRD-9', '2026-12-19T18:47:54.405499598+00:00', 'claimed', 'acme/api with claude');
INSERT INTO events VALUES (89, 'hrd-9-9b5c2516', 'HRD-9', '2026-12-19T18:47:54.479520033+00:00', 'provisioning-failed', 'cannot fetch from origin: git fetch exited with status 128: fatal: couldn''t find remote ref refs/heads/gone; try `git -C /world/home/dev/acme/api fetch origin`');
INSERT INTO events VALUES (90, 'local-1-57d50554', 'LOCAL-1', '2026-12-19T18:47:57.781646931+00:00', 'claimed', 'acme/api with claude');
INSERT INTO setbacks VALUES ('00000000-0000-4000-8000-000000000009', 1, '2026-12-19T18:47:54.479520033+00:00', 'cannot fetch from origin: git fetch exited with status 128: fatal: couldn''t find remote ref refs/heads/gone; try `git -C /world/home/dev/acme/api fetch origin`');
INSERT INTO models VALUES ('claude', '2026-12-19T18:47:41.192756125+00:00');
INSERT INTO allowed_hosts VALUES ('docs.example.com', '');
PRAGMA user_version = 1;
