# What the test scripts share. They keep a run's output in `out` and its diagnostics in `err`.
# shellcheck shell=bash

passed=0

fail() {
    echo "FAILED: $*"
    cat out err
    exit 1
}

pass() {
    echo "ok    $1"
    passed=$((passed + 1))
}

report() {
    echo "$passed passed, 0 failed"
}

await() {
    local deadline=$((SECONDS + ${PATIENCE:-180}))
    until eval "$1"; do
        ((SECONDS < deadline)) || fail "never true: $1"
        sleep 0.1
    done
}

# The ids of the processes on a host whose command line has a word.
processes() {
    for id in $(ip netns pids "$NAMESPACE-$1"); do
        if tr '\0' '\n' 2> /dev/null < "/proc/$id/cmdline" | grep -qx -- "$2"; then echo "$id"; fi
    done
}

# Cuts a host off, and ends its run.
lose_host() {
    ip link set "host$1" down
    processes "$1" run | xargs --no-run-if-empty kill -KILL
}

# A run of several seconds, in many rounds that each keep all hosts talking.
long_run=(long.lp --count --checkpoint saved --checkpoint-every 0.2 --stats stats.json)
write_long_program() {
    echo 'n(0..9999). n(X + 10000) :- n(X), X < 20000000.' > long.lp
}

await_saves() {
    await 'compgen -G "saved/*/00000[3-9]*.manifest" > /dev/null'
}

check_resumed() {
    [[ $(cat out) == 'n/1: 20010000 true, 0 undefined' ]] || fail "$1: a wrong result"
    grep -q '"resumed": true' stats.json || fail "$1: it started over"
    [[ -z $(ls -A saved) ]] || fail "$1: the checkpoint is still there"
    pass "$1"
}
