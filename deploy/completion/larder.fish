# Fish completion for larder. The program itself knows the candidates.

function __larder_complete
    set -l words (commandline --tokenize --cut-at-cursor --current-process)
    set -l typed (commandline --current-token --cut-at-cursor)
    set -l flag
    if string match --quiet -- '--*=*' "$typed"
        set flag (string split --fields 1 = -- $typed)
        set typed (string replace -- $flag= '' $typed)
    end
    set -l lines ($words[1] --complete $words[2..] $flag "$typed" 2>/dev/null)
    test "$lines[1]" = :files; and set lines (__fish_complete_path "$typed")
    set -l prefix $flag=
    string join \n -- "$prefix"$lines
end

complete --command larder --no-files --arguments '(__larder_complete)'
