-- Whoever changes an experiment's readings, suggestions or fit first locks its row here and raises its revision.
-- So ids are handed out in the order of their commits, and one read of this row tells a replica what it lacks.
-- JSON is kept as text, because jsonb refuses NUL, reorders keys and rewrites numbers.
create table experiments (
    id bigint generated always as identity primary key,
    name text collate "C" not null unique,
    created_at timestamptz not null default now(),
    archived boolean not null default false,
    first_digest bytea not null,                    -- of the definition it was created with
    definition text not null,                       -- without the candidates
    candidates bytea,                               -- little-endian doubles, one position after another
    model_bounds float8[] not null,                 -- min and max of each input when `model` was last set
    revision bigint not null default 1,
    definition_revision bigint not null default 1,  -- the last patch
    design_revision bigint not null default 1,      -- the last patch that a model depends on
    retraction_revision bigint not null default 0,  -- the last time readings left the model or came back
    fit_revision bigint not null default 0,         -- the last change of hyperparameters
    fit bigint,
    refit_basis bigint,                             -- readings when a fit was last queued
    observations bigint not null default 0,         -- not retracted
    first_reading_at timestamptz,
    last_observation bigint not null default 0,
    last_suggestion bigint not null default 0,
    last_job bigint not null default 0
) with (fillfactor = 50);

-- No foreign key: checking one for each row would more than double the time of a bulk tell, and the lock on the
-- experiment already keeps orphans out.
create table observations (
    experiment_id bigint not null,
    id bigint not null,
    revision bigint not null,
    received_at timestamptz not null default now(),
    exposure float8 not null,
    x float8[] not null,
    y float8[] not null,                            -- NaN is a gap
    variance float8[],                              -- NaN or null: not told
    suggestion bigint,
    measured_at timestamptz,
    retracted_at timestamptz,
    key text collate "C",
    metadata text,
    primary key (experiment_id, id)
);
create unique index observations_by_key on observations (experiment_id, key) where key is not null;

create table suggestions (
    experiment_id bigint not null references experiments on delete cascade,
    id bigint not null,
    revision bigint not null,                       -- this and the fit are what the choice was based on
    fit bigint,
    created_at timestamptz not null default now(),
    expires_at timestamptz not null,
    status text not null default 'pending' check (status in ('pending', 'told', 'abandoned', 'failed')),
    x float8[] not null,
    score float8,
    mean float8[],
    std float8[],
    reason text not null check (reason in ('initial', 'acquisition', 'fallback')),
    stop_reason text,                               -- set when stopping was advised
    ask_key text collate "C",
    ask_digest text,
    request_id text,
    primary key (experiment_id, id)
);
create index suggestions_pending on suggestions (experiment_id, expires_at) where status = 'pending';
create index suggestions_failed on suggestions (experiment_id) where status = 'failed';
create index suggestions_by_key on suggestions (experiment_id, ask_key) where ask_key is not null;

-- Both the queue and the history of fits and comparisons.
create table jobs (
    experiment_id bigint not null references experiments on delete cascade,
    id bigint not null,
    kind text not null check (kind in ('fit', 'comparison')),
    automatic boolean not null,
    request text not null,
    status text not null default 'queued' check (status in ('queued', 'running', 'done', 'failed', 'cancelled')),
    attempt integer not null default 0,             -- only the worker that holds this number may write
    deaths integer not null default 0,              -- workers that fell silent while running it
    heartbeat_at timestamptz,
    progress float8 not null default 0,
    created_at timestamptz not null default now(),
    finished_at timestamptz,
    seconds float8,
    observations bigint,
    log_likelihood float8,
    relative_error float8,
    report text,
    fitted text,
    error text,
    primary key (experiment_id, id)
);
create unique index jobs_one_running on jobs (experiment_id) where status = 'running';
create index jobs_open on jobs (experiment_id, id) where status in ('queued', 'running');

create function announce_job() returns trigger language plpgsql as $$
begin
    perform pg_notify('beampilot_jobs', new.experiment_id || ' ' || new.status);
    return null;
end $$;
create trigger announce after insert or update of status on jobs for each row execute function announce_job();

create table tokens (
    id bigint generated always as identity primary key,
    name text not null,
    digest bytea not null unique,                   -- SHA-256 of the secret
    role text not null check (role in ('read', 'write', 'admin')),
    prefix text not null,
    created_at timestamptz not null default now(),
    revoked_at timestamptz
);
