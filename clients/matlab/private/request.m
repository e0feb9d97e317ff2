function reply = request(method, url, headers, document, harmless)
    %REQUEST Send a document as JSON, and decode the reply. Raises a refusal unless its code is harmless.
    body = '';
    if ~isempty(document)
        body = jsonencode(document);
        headers(end + 1, :) = {'Content-Type', 'application/json'};
    end
    % A proxy would take a loopback address for its own.
    direct = ~isempty(regexpi(url, '^https?://([^/]*@)?(localhost|127(\.\d+){3}|\[::1\])[:/]', 'once'));
    if exist('OCTAVE_VERSION', 'builtin')
        [status, text] = send_by_curl(method, url, headers, body, direct);
    else
        [status, text] = send_by_matlab(method, url, headers, body, direct);
    end
    service = regexprep(url, {'/v1/cells/.*', '://.*@'}, {'', '://'});  % messages show no password
    if status == 0
        error('mode3:unreachable', 'no answer from %s (%s); start the service with "mode3 serve"', ...
              service, strtrim(text));
    end
    try
        reply = jsondecode(text);
    catch
        reply = [];
    end
    if status == 204 || (status < 300 && any(isfield(reply, {'cell_id', 'grants'})))
        return
    elseif ~all(isfield(reply, {'code', 'message'}))
        error('mode3:bad_reply', '%s answered with HTTP %d, but not as mode3 does; check the URL', ...
              service, status);
    elseif strcmp(reply.code, 'unauthorized')
        error('mode3:unauthorized', '%s needs its token; give it as ''token'', or set MODE3_TOKEN', service);
    elseif nargin < 5 || ~ismember(reply.code, harmless)
        error(['mode3:' reply.code], '%s', reply.message);
    end
end
