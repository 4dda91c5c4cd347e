alter table experiments add column outage text;  -- the latest run of dark readings and what became of it, as JSON

alter table suggestions
    add column exposure float8,  -- the advised counting time
    drop constraint if exists suggestions_reason_check,
    add constraint suggestions_reason_check
        check (reason in ('initial', 'acquisition', 'fallback', 'searching', 'requested', 'check')) not valid;
