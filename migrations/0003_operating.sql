alter table experiments
    add column paused_at timestamptz,
    add column operator_revision bigint not null default 0,  -- the last pause, resumption or edit of the queue
    add column last_queued bigint not null default 0;

-- Positions that someone wants measured. The ask that hands one out deletes its row.
create table queue (
    experiment_id bigint not null references experiments on delete cascade,
    id bigint not null,
    x float8[] not null,
    primary key (experiment_id, id)
);

alter table suggestions
    drop constraint if exists suggestions_reason_check,
    add constraint suggestions_reason_check
        check (reason in ('initial', 'acquisition', 'fallback', 'searching', 'requested')) not valid;
