classdef Mode3Cell < handle
    %MODE3CELL A stepped cell of a mode3 service, for a simulator in MATLAB or Octave.
    %   ROAD = Mode3Cell(URL, NAME) creates the cell NAME, in place of any that has this name. Its pool is
    %   'lte_10mhz' and its objective 'reliability'.
    %
    %   ROAD = Mode3Cell(URL, NAME, SETTING, VALUE, ...) changes settings, as in
    %   'pool', 'lte_20mhz', 'solver', struct('seed', 3). The service's token is the setting 'token', or
    %   else the environment's MODE3_TOKEN.
    %
    %   GRANTS = ROAD.step(IDS, POSITION_M, PACKET_BYTES) runs one window for N vehicles. IDS are numbers
    %   or texts, POSITION_M has rows [x y], and PACKET_BYTES is one number for all or one for each. A vehicle
    %   that is not among IDS has left.
    %
    %   GRANTS has N-by-1 columns in the order of IDS: subframe, first_subchannel, width, mcs, status,
    %   reason and the rest of the service's. Subframes and subchannels COUNT FROM 0, so add 1 to index
    %   with them. A denied vehicle has width 0, and NaN for its subframe, first subchannel and MCS.
    %
    %   [GRANTS, RESULT] = ROAD.step(..., FIELD, VALUES, ...) also reports 'priority', 'mcs' or another
    %   field, with NaN or '' where a vehicle has none. RESULT has the window's figures, such as expected_prr.
    %   'path_loss_db' takes an N-by-N matrix, with a row for each sender and NaN where a loss is not known.
    %
    %   With flows ('flow_id', 'arrival_ms', 'interval_ms', 'delay_budget_ms', or a size of 0), an id may
    %   stand in IDS several times, and GRANTS has a row for each packet that this window answers.
    %   GRANTS.owner is the first place of its vehicle in IDS, or 0 if that has left.
    %
    %   ROAD.step(..., 'start_ms', T) raises mode3:wrong_time unless the window begins at T, which is the
    %   simulator's time. If the service is away, a step waits for it for the setting 'patience_s' (10).
    %   After mode3:unreachable, make the same step again; its window runs only once.
    %
    %   ROAD.reset() begins a new run: window 0 and no vehicles, with the same settings.
    %
    %   ROAD.close() removes the cell.
    %
    %   A refusal raises the service's message, with the identifier mode3:CODE.

    properties (Access = private)
        url
        headers = cell(0, 2)
        window  % the number of the next
        start_ms  % and when it begins
        period_ms
        checks_time  % mode3 0.3 has neither start_ms nor reset
        patience_s = 10
        warned = {}  % the kinds of warning given so far
    end

    methods
        function self = Mode3Cell(url, name, varargin)
            settings = named_values(varargin);
            token = getenv('MODE3_TOKEN');
            if isfield(settings, 'token')
                token = settings.token;
                settings = rmfield(settings, 'token');
            end
            if isfield(settings, 'patience_s')
                self.patience_s = settings.patience_s;
                settings = rmfield(settings, 'patience_s');
            end
            if ~isempty(char(token))
                self.headers(end + 1, :) = {'Authorization', ['Bearer ' strtrim(char(token))]};
            end
            self.url = cell_url(char(url), char(name));
            settings = cell_settings(settings);
            self.close();  % or an earlier run's grants would shape this one's
            self.begin(request('PUT', self.url, self.headers, settings));
        end

        function [grants, result] = step(self, ids, position_m, packet_bytes, varargin)
            fields = named_values([{'packet_bytes', packet_bytes}, varargin]);
            body.start_ms = self.start_ms;
            if isfield(fields, 'start_ms')
                body.start_ms = double(fields.start_ms);
                fields = rmfield(fields, 'start_ms');
            end
            body.columns = report_columns(ids, position_m, fields);
            if ~self.checks_time
                if abs(body.start_ms - self.start_ms) > 0.0005
                    error('mode3:wrong_time', ['start_ms is %.16g, but the cell''s next window begins at %d; ' ...
                          'step once in each period_ms'], body.start_ms, self.start_ms);
                end
                body = rmfield(body, 'start_ms');
            end
            route = sprintf('/windows?window=%d&grants=columns', self.window);
            result = self.insist(route, body);
            self.window = result.window + 1;
            self.start_ms = self.start_ms + self.period_ms;
            grants = in_order(result.grants, body.columns.vehicle_id);
            result = rmfield(result, 'grants');
            if isfield(result, 'warnings')
                self.warned = warn_once(result, self.warned);
            end
        end

        function reset(self)
            if ~self.checks_time
                error('mode3:not_found', 'the service has no reset; upgrade it, or make a new Mode3Cell');
            end
            info = self.insist('/reset', []);
            self.headers(end, :) = [];  % the old epoch
            self.begin(info);
        end

        function close(self)
            request('DELETE', self.url, self.headers, [], {'unknown_cell', 'restarted'});
        end
    end

    methods (Access = private)
        function reply = insist(self, route, body)
            % A POST that the service knows again, sent until it is answered or patience ends.
            began = tic();
            while true
                try
                    reply = request('POST', [self.url route], self.headers, body);
                    return
                catch fault
                    is_away = ismember(fault.identifier, {'mode3:unreachable', 'mode3:unavailable'});
                    if ~is_away || toc(began) >= self.patience_s
                        rethrow(fault);
                    end
                end
                pause(0.2);
            end
        end

        function begin(self, info)
            % With its epoch, a cell that another run has replaced refuses this run's steps.
            self.headers(end + 1, :) = {'Mode3-Epoch', info.state.epoch};
            self.checks_time = isfield(info.state, 'next_start_ms');
            self.period_ms = info.period_ms;
            self.window = 0;
            self.start_ms = 0;
            if isfield(info, 'origin_ms')
                self.start_ms = info.origin_ms;
            end
        end
    end
end

function values = named_values(pairs)
    is_name = @(name) (ischar(name) || isstring(name)) && isvarname(char(name));
    if mod(numel(pairs), 2) || ~all(cellfun(is_name, pairs(1:2:end)))
        error('mode3:invalid_input', 'options come in pairs; give a name and then its value');
    end
    values = struct();
    for i = 1:2:numel(pairs)
        values.(char(pairs{i})) = pairs{i + 1};
    end
end

function url = cell_url(service, name)
    if isempty(regexp(service, '^https?://[^\s?#]+$', 'once'))
        error('mode3:invalid_input', 'the URL is ''%s''; write it like http://127.0.0.1:8000', ...
              regexprep(service, '^(\w+://)?.*@', '$1'));
    end
    if isempty(name)
        error('mode3:invalid_input', 'the name is empty; give the cell one');
    end
    url = [regexprep(service, '/+$', '') '/v1/cells/' sprintf('%%%02X', unicode2native(name, 'UTF-8'))];
end

function settings = cell_settings(settings)
    if any(isfield(settings, {'clock', 'report_ttl_ms'}))
        error('mode3:invalid_input', 'this client sets clock and report_ttl_ms itself; leave them out');
    end
    settings.clock = 'stepped';
    settings.report_ttl_ms = 1;  % a report holds for its own window, so those who left keep no grant
    if ~isfield(settings, 'pool')
        settings.pool = 'lte_10mhz';
    end
    if ~isfield(settings, 'solver')
        settings.solver = struct();
    end
    if isstruct(settings.solver) && ~isfield(settings.solver, 'objective')
        settings.solver.objective = 'reliability';
    end
end

function warned = warn_once(result, warned)
    % Warnings that differ only in their numbers and quoted ids are of one kind.
    for text = result.warnings(:)'
        kind = regexprep(text{1}, '\s''[^'']*''|[^a-z]', '');
        if ~ismember(kind, warned)
            warned{end + 1} = kind;
            warning('mode3:window', 'window %d: %s', result.window, text{1});
        end
    end
end

function grants = in_order(grants, ids)
    % The service sorts its rows by id.
    if isempty(grants.vehicle_id)
        % jsondecode cannot tell empty texts from empty numbers.
        for name = {'vehicle_id', 'status', 'reason', 'advice', 'flow_id', 'site_id'}
            grants.(name{1}) = {};
        end
        [grants.arrival_ms, grants.send_ms] = deal([]);
    end
    [names, first] = unique(ids, 'first');
    [~, at] = ismember(grants.vehicle_id, names);
    first = [0; first(:)];
    grants.owner = first(at + 1);
    [~, rows] = sort(grants.owner);
    grants = structfun(@(column) reshape(column(rows), [], 1), grants, 'UniformOutput', false);
end
