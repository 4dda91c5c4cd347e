-- A suggestion may be made to search for a signal. Every row already keeps the narrower rule, so none is read again.
alter table suggestions
    drop constraint suggestions_reason_check,
    add constraint suggestions_reason_check check (reason in ('initial', 'acquisition', 'fallback', 'searching')) not valid;
