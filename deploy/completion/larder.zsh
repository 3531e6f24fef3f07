#compdef larder
# Zsh completion for larder. The program itself knows the candidates.

local -a typed=("${(@)words[2,CURRENT-1]}") lines
compset -P 1 '--*=' && typed+=("${IPREFIX%=}")
lines=(${(f)"$(${~words[1]} --complete "${typed[@]}" "$PREFIX" 2>/dev/null)"})
if [[ $lines[1] == :files ]]; then
  _files
else
  lines=("${(@)lines/$'\t'/:}")
  _describe larder lines
fi
